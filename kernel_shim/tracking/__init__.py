"""What a cell read and wrote: names, frames, files and process state."""
