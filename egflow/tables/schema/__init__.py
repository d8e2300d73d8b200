"""From cells to variables: inferring what each column holds, and encoding it as numbers."""
