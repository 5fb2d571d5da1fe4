//! A period's postings, as the start of a query: `legs` has each twice, once for each of its accounts.
//!
//! It also has what a change of the rules did to figures that were signed off. All these take
//! `Period::arguments`, `$1` to `$8`.

/// `$postings` gives the columns that are named here. A sum of several postings has a `count` and no `id`.
macro_rules! legs {
    ($before:expr, $postings:expr, $query:expr) => {
        concat!(
            "WITH ",
            $before,
            " legs AS (
                SELECT position, effective_at, kind, id, rule, account, currency, change, prior, count FROM (",
            $postings,
            ") AS postings (position, effective_at, kind, id, rule, debit, credit, currency, amount, prior, count),
                LATERAL (VALUES (debit, amount), (credit, -amount)) AS side (account, change)
                UNION ALL
                SELECT $5, $2, 'rules', 'restated', 'restated', *, true, NULL FROM unnest($6::text[], $7::text[], $8::numeric[])
            ) ",
            $query
        )
    };
}

/// Every posting by itself, or those that meet a condition.
macro_rules! with_legs {
    ($query:expr) => {
        $crate::reports::legs::with_legs!("true", $query)
    };
    ($condition:expr, $query:expr) => {
        $crate::reports::legs::legs!(
            "",
            concat!(
                "SELECT position, effective_at, kind, id, rule, debit, credit, currency, amount, false, NULL::bigint FROM journal
                 WHERE client = $1 AND effective_at > $2 AND effective_at <= $4 AND position <= $5 AND ",
                $condition,
                " UNION ALL
                 SELECT position, effective_at, kind, id, rule, debit, credit, currency, amount, true, NULL FROM journal
                 WHERE client = $1 AND position > $3 AND position <= $5 AND effective_at <= $2 AND ",
                $condition
            ),
            $query
        )
    };
}

/// Summed postings are counted without being read, where nothing else in the period is about their resource.
/// Each sum has one rule, and stands for as many resources as its `count`. Allocation's corrections are sums of their own.
///
/// The journal has no index by resource. But a resource's other rows are at the instant of its summed
/// ones, unless it failed, so the summed rows at those instants are set apart.
macro_rules! with_sums {
    ($query:expr) => {
        $crate::reports::legs::legs!(
            "exceptions AS (
                SELECT * FROM journal WHERE client = $1 AND NOT summed AND effective_at > $2 AND effective_at <= $4
             ), instants AS (
                SELECT effective_at AS at FROM exceptions WHERE rule IN ('sale', 'refund', 'reversal', 'payment_fee')
                    OR kind = 'payment' AND rule IN ('allocated_receipt', 'commission')
                UNION SELECT (SELECT booked_at FROM resources r WHERE client = $1 AND (r.id, r.kind) = (failed.id, failed.kind))
                FROM (SELECT DISTINCT kind, id FROM exceptions WHERE effect = 'failure') AS failed
             ), apart AS (
                SELECT j.* FROM instants, LATERAL (SELECT * FROM journal WHERE client = $1 AND effective_at = at OFFSET 0) AS j
                WHERE summed AND at > $2 AND at <= $4 AND position <= $5
             ),",
            concat!(
                "SELECT position, effective_at, kind, id, rule, debit, credit, currency, amount, false, NULL::bigint
                 FROM (TABLE exceptions UNION ALL TABLE apart) AS singly WHERE position <= $5
                 UNION ALL
                 SELECT $5, $4, kind, NULL, rule, debit, credit, currency, sum(amount), false, sum(postings)::bigint FROM (",
                $crate::db::totals::quarter_sums!("$2", "$4", "0", "$5"),
                " UNION ALL SELECT NULL, kind, rule, debit, credit, currency, -amount, -1 FROM apart
                 ) AS sums GROUP BY kind, rule, debit, credit, currency
                 UNION ALL
                 SELECT position, effective_at, kind, id, rule, debit, credit, currency, amount, true, NULL FROM journal
                 WHERE client = $1 AND NOT summed AND position > $3 AND position <= $5 AND effective_at <= $2
                 UNION ALL
                 SELECT position, effective_at, kind, id, rule, debit, credit, currency, amount, true, NULL
                 FROM (SELECT DISTINCT quarter FROM quarter_totals WHERE client = $1 AND quarter <= $2 AND last_position > $3 AND first_position <= $5) AS late,
                 LATERAL (SELECT * FROM journal WHERE client = $1 AND effective_at >= quarter AND effective_at < quarter + interval '15 minutes'
                          AND position > $3 OFFSET 0) AS j
                 WHERE summed AND position <= $5 AND effective_at <= $2"
            ),
            $query
        )
    };
}

/// For sums by day. A time is known only to its quarter of an hour, on which every zone's days begin.
macro_rules! with_quarters {
    ($query:expr) => {
        $crate::reports::legs::legs!(
            "",
            concat!(
                "SELECT $5::bigint, quarter, kind, NULL::text, rule, debit, credit, currency, amount, false, postings FROM (",
                $crate::db::totals::all_sums!("$2", "$4", "0", "$5"),
                ") AS own UNION ALL SELECT $5, quarter, kind, NULL, rule, debit, credit, currency, amount, true, postings FROM (",
                $crate::db::totals::all_sums!("'-infinity'", "$2", "$3", "$5"),
                ") AS late"
            ),
            $query
        )
    };
}

/// A report's query: on every posting and in order if its items are wanted, and otherwise on sums.
macro_rules! in_detail {
    ($detail:expr, $query:expr, $order:literal) => {
        match $detail {
            Detail::Items => $crate::reports::legs::with_legs!(concat!($query, " ORDER BY ", $order)),
            Detail::Summary => $crate::reports::legs::with_sums!($query),
        }
    };
}

pub(crate) use {in_detail, legs, with_legs, with_quarters, with_sums};
