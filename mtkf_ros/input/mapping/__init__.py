"""From any message or table row to detections: `fields`, its presets, and the selection."""
