"""Reading and writing: tables, images, model files, plots and progress bars."""
