-- The Postgres image runs this through psql, once, when its volume is empty.
-- The service's migration then grants pdp_service the rights that it needs.
\set ON_ERROR_STOP on
\getenv owner_password OWNER_DB_PASSWORD
\getenv service_password SERVICE_DB_PASSWORD

-- A failed statement would be logged with its password.
SET log_min_error_statement = panic;

CREATE ROLE pdp_owner LOGIN PASSWORD :'owner_password';
CREATE ROLE pdp_service LOGIN PASSWORD :'service_password';
CREATE DATABASE pdp OWNER pdp_owner ENCODING 'UTF8' TEMPLATE template0;
REVOKE CONNECT ON DATABASE pdp FROM PUBLIC;
GRANT CONNECT ON DATABASE pdp TO pdp_service;

-- An error's detail can quote a whole row, and erasure cannot reach the server's log.
ALTER DATABASE pdp SET log_error_verbosity = terse;

\connect pdp
ALTER SCHEMA public OWNER TO pdp_owner;
