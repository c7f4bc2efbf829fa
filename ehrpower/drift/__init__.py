"""How clusters' true rates move over time: the model of that, and its fit to an extract."""
