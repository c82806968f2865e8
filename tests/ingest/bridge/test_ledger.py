"""How the bridge's pages shrink and grow, with a broker that is only a rule."""

from meltwatch.ingest.bridge.ledger import Ledger, Sent

RECEIPT_S, OVERDUE_S = 0.1, 6.0


def seconds_to_send(ledger, backlog, most_readings):
    """A larger message gets no receipt, and then the single reading that probes the way gets one."""
    now_s, left = 0.0, backlog
    while left > 0:
        count = 1 if ledger.stalled else min(ledger.page, left)
        ledger.expect(str(now_s), Sent("topic", range(count), now_s))
        if count <= most_readings:
            left -= len(ledger.take_receipt([str(now_s)], []))
        now_s += RECEIPT_S if count <= most_readings else OVERDUE_S
        ledger.notice_overdue(now_s)
    return now_s


def test_a_backlog_goes_out_at_full_pace_after_a_small_message_was_lost():
    """An hour at 10 Hz, in pages of 4, would take 900 s."""
    ledger = Ledger()
    ledger.shrink(readings=8)
    assert ledger.page == 4
    assert seconds_to_send(ledger, 36_000, most_readings=500) < 20


def test_a_size_limit_is_tried_ever_more_seldom():
    """A day at 10 Hz in pages of 125 takes 691 s, and each page that is too large costs 6 s more."""
    assert seconds_to_send(Ledger(), 864_000, most_readings=150) < 691 + 5 * OVERDUE_S
