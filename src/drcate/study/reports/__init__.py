"""What people read of a study: its page, figures and LaTeX table, and the copy that is published."""
