<?xml version="1.0" encoding="utf-8"?>
<testsuites>
  <testsuite name="flowbook" tests="6" failures="2" errors="1" skipped="1" time="3.556">
    <testcase classname="flowbook" name="analysis/health care.ipynb" time="1.778">
      <failure message="`df['age']` is read and then overwritten" type="read-and-write">error[read-and-write] cell 4, line 2: `df['age']` is read and then overwritten
run again, cell 3 shows something else
- 30
+ 0.3
help: write to a new column, or move this line into cell 2, which makes `df`
level: hazards</failure>
      <system-out>outputs follow from the code: yes (1 output matches)
cells are safe to rerun: no (1 hazard, 1 where a rerun can change only what a cell shows, 1 uncertain change: `df` in cell 5)
1 finding beyond `--fail-on hazards`; `--verbose` shows it
tracking took 2.5 s, most of it in cell 4</system-out>
    </testcase>
    <testcase classname="flowbook" name="outputs.ipynb" time="1.270">
      <failure message="the cell raised ValueError" type="cell-error">error[cell-error] cell 4, line 1: the cell raised ValueError
ValueError: invalid literal for int() with base 10: 'zw&#246;lf'
level: outputs

error[output-differs] cell 2: this output varies from run to run
- 0.75
+ 0.25
help: seed the generator
level: outputs

warning[output-differs] cell 3: the saved figure is not what a fresh run gives
figure 1: 12% of its pixels differ
level: outputs</failure>
      <system-out>outputs follow from the code: no (0 outputs match, 2 differ, 2 widgets not compared [it has no saved state])
cells are safe to rerun: not for certain (1 cell not run)
warning: `out.csv` could not be put back</system-out>
    </testcase>
    <testcase classname="flowbook" name="draws.py" time="0.381">
      <system-out>warning[hidden-state] cell 2, line 1: this cell draws from `random`, which cell 1 seeded
help: seed it in this cell
level: hazards
outputs follow from the code: it runs, but nothing was compared
cells are safe to rerun: not for certain (1 warning)</system-out>
    </testcase>
    <testcase classname="flowbook" name="tidy.ipynb" time="0.127">
      <system-out>outputs follow from the code: apart from what the baseline accepts (3 outputs match, 1 differs)
cells are safe to rerun: yes
1 file was put back</system-out>
    </testcase>
    <testcase classname="flowbook" name="stats.ipynb" time="0.000">
      <skipped message="its language is R, not Python" />
      <system-out>its language is R, not Python</system-out>
    </testcase>
    <testcase classname="flowbook" name="broken.ipynb" time="0.000">
      <error message="broken.ipynb is not valid JSON (line 1)" type="error" />
    </testcase>
  </testsuite>
</testsuites>
