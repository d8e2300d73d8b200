"""The building blocks of kernels. Import the files directly."""
