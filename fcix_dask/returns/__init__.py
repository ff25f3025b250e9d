"""From a panel to audited gross returns on trading dates."""
