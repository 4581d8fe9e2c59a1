"""The yielding portal frame in OpenSeesPy, as in the gallery.

The model itself is in surrogel/study/starters/opensees-frame/frame.py.txt.
For a copy to read or edit, run `surrogel init FOLDER --example opensees-frame`.
"""

from surrogel.study.starter import example_code

exec(example_code("opensees-frame", "frame.py"))
