"""Import of pandapower's JSON.

`document` turns the text into tables of `elements`. `branches` and `attachments` give the
elements their electrical meaning, and `feeder` joins them into a tree.
"""
