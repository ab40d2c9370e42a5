"""Tables for a paper: tidy frames in, text and files out."""
