"""A one-bit front end in software, which speaks the real protocol over a link that can fail.

`scenes` makes the signal, `front_end` turns it into messages, `link` damages those, and
`transmitter` sends them on time.
"""
