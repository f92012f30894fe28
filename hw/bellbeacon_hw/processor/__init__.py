"""Records a Bell test on an IBM quantum processor. Only `ibm` imports Qiskit."""
