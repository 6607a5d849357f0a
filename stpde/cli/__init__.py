"""The `stpde` command."""
