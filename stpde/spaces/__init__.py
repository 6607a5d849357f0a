"""Elements in space, functions of time, their penalties, and what observations see of them."""
