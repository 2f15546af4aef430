"""`auto` for many targets: the jobs that a frame is made of, on one table of tracks."""
