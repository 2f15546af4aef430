"""From messages and tf to frames of detections, ready for the tracker."""
