"""From the record of facts to committed closes."""
