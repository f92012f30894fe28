"""Lists for draws as people save them, and results as spreadsheets open them."""
