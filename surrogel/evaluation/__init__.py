"""The only place where the true model is run. Start reading at `evaluator.py`.

- `evaluator.py`: a method asks the `Evaluator` for margins; `known.py` holds what it has so far.
- `stream.py`: the same for an asynchronous analysis. `by_hand.py`: the user makes the runs.
- `restart.py`: resuming an analysis from its journal.
- `running/`: making a run. `command/`: running an external program.
- `margins/`: from what a run returns to the margins that a method sees.
- `journal/`: storing runs. `fingerprint/` and `validity/`: whether stored runs still hold.
- `records/`: what a result says about the model and its runs.
"""
