"""Results and models as text, figures and files. Nothing here computes."""
