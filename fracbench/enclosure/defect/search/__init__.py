"""The untrusted half of method `defect`. A fault here costs width or time, never soundness."""
