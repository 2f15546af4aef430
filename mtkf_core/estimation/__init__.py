"""The estimators: the IMM, its robust update, and what is learned of each sensor."""
