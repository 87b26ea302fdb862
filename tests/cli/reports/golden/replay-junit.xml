<?xml version="1.0" encoding="utf-8"?>
<testsuites>
  <testsuite name="flowbook" tests="2" failures="1" errors="0" skipped="0" time="0.000">
    <testcase classname="flowbook" name="session.jsonl" time="0.000">
      <failure message="`rate` changed after this cell read it" type="stale">error[stale] cell 2, line 1: `rate` changed after this cell read it
help: rerun this cell
level: outputs</failure>
      <system-out>outputs follow from the code: no
cells are safe to rerun: yes</system-out>
    </testcase>
    <testcase classname="flowbook" name="settled.jsonl" time="0.000">
      <system-out>outputs follow from the code: yes
cells are safe to rerun: yes</system-out>
    </testcase>
  </testsuite>
</testsuites>
