# The default workspace's policy after the first start. These become ordinary rows, which you can
# edit or delete over REST. Their ids and behaviour match CoreLink's, so that CoreLink's callers
# notice no change.

rules:
  - id: pol-block-send-email
    description: No agent sends mail.
    action: BLOCK
    priority: 200
    condition: {"==": [{var: tool}, send_email]}

  - id: pol-approve-high-volume
    description: A person must agree to a listing of over 100 messages.
    action: REQUIRE_APPROVAL
    priority: 150
    condition:
      and:
        - &lists_mail {"==": [{var: tool}, list_emails]}
        - {">": [{var: args.max_results}, 100]}

  - id: pol-redact-email-body
    description: A message may be read once the enabled patterns are masked in it.
    action: REDACT
    priority: 100
    condition: {"==": [{var: tool}, read_email]}

  - id: pol-allow-list-10
    description: A listing of up to 10 messages.
    action: ALLOW
    priority: 50
    condition: {and: [*lists_mail, {"<=": [{var: args.max_results}, 10]}]}

  - id: pol-allow-list-50
    description: A listing of up to 50 messages.
    action: ALLOW
    priority: 40
    condition: {and: [*lists_mail, {"<=": [{var: args.max_results}, 50]}]}

  - id: pol-allow-list-100
    description: A listing of up to 100 messages.
    action: ALLOW
    priority: 30
    condition: {and: [*lists_mail, {"<=": [{var: args.max_results}, 100]}]}

  - id: pol-allow-search
    description: Any search of the mailbox.
    action: ALLOW
    priority: 20
    condition: {"==": [{var: tool}, search_emails]}

redaction_patterns:
  - id: red-email
    name: Email Addresses
    description: A mailbox name, an @ and a domain.
    pattern: '[a-zA-Z0-9._%+-]+@[a-zA-Z0-9.-]+\.[a-zA-Z]{2,}'
    replacement: "[EMAIL_REDACTED]"
    enabled: false

  - id: red-phone-us
    name: US Phone Numbers
    description: Ten digits, which dots or hyphens may group as 3, 3 and 4.
    pattern: '\b\d{3}[-.]?\d{3}[-.]?\d{4}\b'
    replacement: "[PHONE_REDACTED]"
    enabled: false

  - id: red-ssn
    name: Social Security Numbers
    description: Nine digits that hyphens group as 3, 2 and 4.
    pattern: '\b\d{3}-\d{2}-\d{4}\b'
    replacement: "[SSN_REDACTED]"
    enabled: false

  - id: red-credit-card
    name: Credit Card Numbers
    description: Sixteen digits, which spaces or hyphens may group in fours.
    pattern: '\b\d{4}[\s-]?\d{4}[\s-]?\d{4}[\s-]?\d{4}\b'
    replacement: "[CARD_REDACTED]"
    enabled: false

  - id: red-api-key
    name: API Keys
    description: Any run of 32 or more letters and digits, so hashes too.
    pattern: '\b[a-zA-Z0-9]{32,}\b'
    replacement: "[API_KEY_REDACTED]"
    enabled: false

  - id: red-bearer-token
    name: Bearer Tokens
    description: The word Bearer and the credential after it.
    pattern: 'Bearer\s+[a-zA-Z0-9._-]+'
    replacement: "[TOKEN_REDACTED]"
    enabled: false

  - id: red-ipv4
    name: IPv4 Addresses
    description: Four numbers of up to three digits, joined by dots.
    pattern: '\b(?:\d{1,3}\.){3}\d{1,3}\b'
    replacement: "[IP_REDACTED]"
    enabled: false
