"""The subcommands of `mtkf` that fit in one file. `tune` and `study` have their own folders."""
