"""Many targets: `runner` takes a frame through `identified` or `anonymous`, on a `table`."""
