"""How results look: tables, figures and HTML."""
