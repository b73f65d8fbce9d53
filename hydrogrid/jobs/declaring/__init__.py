"""How a command is declared, and the options that several commands share."""
