//! Reading a table that keeps its history as it stood at a position.

use sqlx::AssertSqlSafe;

/// A row of these stands from its own event's `position`. One of any other has a `first_position`.
const OF_ONE_EVENT: [&str; 4] = ["chain_balances", "credit_terms", "master_wallets", "reported_balances"];

/// Expands each `{table AS OF $n}` in a query to the client's (`$1`) rows of that table that stood at the position `$n`.
/// As with any subquery, an alias must follow it.
pub fn as_of(query: &str) -> AssertSqlSafe<String> {
    let mut pieces = query.split(" AS OF ");
    let mut expanded = pieces.next().unwrap_or_default().to_owned();
    for piece in pieces {
        let (position, rest) = piece.split_once('}').unwrap_or_default();
        let table = expanded.split_off(expanded.rfind('{').unwrap_or_default());
        let table = table.trim_start_matches('{');
        let first = if OF_ONE_EVENT.contains(&table) { "position" } else { "first_position" };
        expanded += &format!(
            "(SELECT * FROM {table} WHERE client = $1 AND {first} <= {position} \
             AND (last_position IS NULL OR last_position >= {position})){rest}"
        );
    }
    AssertSqlSafe(expanded)
}

#[cfg(test)]
mod tests {
    #[test]
    fn each_table_is_expanded_and_other_braces_are_left() {
        let stood = |table: &str, at: &str| {
            format!(
                "(SELECT * FROM {table} WHERE client = $1 AND first_position <= {at} AND (last_position IS NULL OR last_position >= {at}))"
            )
        };
        let expanded = super::as_of("SELECT '{}' FROM {links AS OF $2} l JOIN {wires AS OF $3} w USING (id)").0;
        assert_eq!(
            expanded,
            format!("SELECT '{{}}' FROM {} l JOIN {} w USING (id)", stood("links", "$2"), stood("wires", "$3"))
        );
    }
}
