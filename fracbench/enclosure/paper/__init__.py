"""The methods of Rauh and Kersten (arXiv:2101.05414); docs/method-mittag-leffler.md has proofs."""
