"""The corroding steel girder, as in the gallery.

The model itself is in surrogel/study/starters/corroding-girder/model.py.txt.
For a copy to read or edit, run `surrogel init FOLDER --example corroding-girder`.
"""

from surrogel.study.starter import example_code

exec(example_code("corroding-girder", "model.py"))
