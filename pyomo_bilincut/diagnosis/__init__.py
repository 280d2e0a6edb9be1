"""Why a solve ended infeasible, or with an open gap."""
