"""The subcommands of `stpde` that use the benchmark."""
