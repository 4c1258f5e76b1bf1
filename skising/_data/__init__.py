"""Binary data as the layers above take it: coded, merged into patterns, and summarised."""
