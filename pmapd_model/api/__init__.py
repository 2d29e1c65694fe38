"""What users call. A problem and options go in, and a `Result` comes out."""
