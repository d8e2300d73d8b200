"""Small things that every layer uses. Import the files directly."""
