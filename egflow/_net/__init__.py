"""The numerics of the elastic net. Import the files directly."""
