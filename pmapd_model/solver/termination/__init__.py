"""Points go in. KKT errors, certificates, the best point and a status come out."""
