/* kalpha._native: libkalpha for Python. _native.pyi describes the functions. */
#ifndef KA_PYTHON_NATIVE_H
#define KA_PYTHON_NATIVE_H

#define PY_SSIZE_T_CLEAN
#include <Python.h>

#include "kalpha.h"

/* It never changes, so threads may share it. */
typedef struct {
    ka_line_model *model;
    const ka_shape *shape;
    ka_fit_options options; /* the same model, as far as the debiaser knows it */
    ka_debiaser *debiaser;  /* NULL unless it was asked for */
    PyObject *shapes;       /* keeps the line's and the neighbours' alive */
} ka_python_model;

/* The model in a capsule from ka_python_model_new, or NULL with an exception. */
const ka_python_model *ka_python_model_of(PyObject *capsule);

PyObject *ka_python_shape_new(PyObject *module, PyObject *arguments);
PyObject *ka_python_model_new(PyObject *module, PyObject *arguments);
PyObject *ka_python_grid(PyObject *module, PyObject *edges);
PyObject *ka_python_fit(PyObject *module, PyObject *arguments);
PyObject *ka_python_expected(PyObject *module, PyObject *source);

/* Make the strings that results share. Returns the names of a result's fields, or NULL with an exception. */
PyObject *ka_python_fields_init(void);

#endif
