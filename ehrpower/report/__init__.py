"""All wording, tables and figures, for the terminal, notebooks and the HTML report."""
