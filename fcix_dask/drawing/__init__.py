"""What all figures share: axes, colours, labels and files."""
