"""From posts to signals: a classifier, the share of misinformation, and cascades."""
