"""The `slpirs` command and its subcommands."""
