"""Everything that moves data: sockets, files, the pipeline and the command line."""
