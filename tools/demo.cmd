@python "%~dp0demo" %*
