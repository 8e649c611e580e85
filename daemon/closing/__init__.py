"""The close path: from the record of facts to published closes."""
