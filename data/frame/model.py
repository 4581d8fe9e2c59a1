"""The three-storey steel frame in an earthquake, as in the gallery.

The model itself is in surrogel/study/starters/seismic-frame/model.py.txt.
For a copy to read or edit, run `surrogel init FOLDER --example seismic-frame`.
"""

from surrogel.study.starter import example_code

exec(example_code("seismic-frame", "model.py"))
