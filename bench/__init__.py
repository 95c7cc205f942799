"""Speed against peers, and the papers' experiments. Run `python -m bench` from the checkout."""
