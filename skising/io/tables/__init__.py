"""Tables as people save them: text, workbooks and data frames."""
