"""What people read. A compiled model or a run goes in; tables, logs and plots come out."""
