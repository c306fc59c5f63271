"""Small applications on real frameworks, whose errors are the frameworks' own."""
