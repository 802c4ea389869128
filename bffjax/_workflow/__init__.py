"""An analysis: from its settings to a model, its data, and all that the commands do with them."""
