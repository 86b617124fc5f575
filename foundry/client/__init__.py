"""`foundry task`: the API's command-line client. It loads no Django, and keeps nothing on disk."""
