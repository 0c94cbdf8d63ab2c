/* Fits to the rows of an array, with the GIL released, and their results as dictionaries. */
#include "native.h"

#include "proto/wire/result_fields.h"

#include <float.h>
#include <math.h>
#include <string.h>

/* Fits between two looks at Ctrl-C. Each look takes the GIL, which may mean a wait of 5 ms. */
enum { CHUNK = 512, CHUNK_WITH_SIMULATIONS = 1 };
/* How far an edge may be from its place on an even grid, in bins. */
#define EDGE_TOLERANCE 0.005

/* A result's numbers: each parameter's value and error, and then these. */
enum { FWHM_LO = 2 * KA_RESULT_FIELDS, FWHM_HI, DEBIASED, DEVIANCE, P_VALUE, COUNTS, DOF, NUMBERS };
enum { STATUS = NUMBERS, NEIGHBOURS, HINT, HINTS, FIELDS, ROW = FIELDS, SOURCE, NAMES };

static const char *const other_names[NAMES] = {[FWHM_LO] = "fwhm_lo_ev",
                                               [FWHM_HI] = "fwhm_hi_ev",
                                               [DEBIASED] = "fwhm_debiased_ev",
                                               [DEVIANCE] = "deviance",
                                               [P_VALUE] = "p_value",
                                               [COUNTS] = "counts",
                                               [DOF] = "dof",
                                               [STATUS] = "status",
                                               [NEIGHBOURS] = "neighbours",
                                               [HINT] = "hint",
                                               [HINTS] = "hints",
                                               [ROW] = "_row",
                                               [SOURCE] = "_source"};

static PyObject *names[NAMES], *statuses[KA_STATUS_COUNT];

typedef struct {
    double numbers[NUMBERS];
    ka_status status;
    const char *hint;
} outcome;

/* The working memory of one call. */
typedef struct workspace {
    struct workspace *next;
    ka_fitter *fitter;
    ka_line_fit *fit;
    double counts[KA_MAX_BINS];
    outcome outcomes[CHUNK];
} workspace;

static workspace *spare_workspaces; /* guarded by the GIL; as many as there have been calls at once */

/* Some of the columns of a C-contiguous array of float64 or int64, which has a histogram in each row. */
typedef struct {
    const ka_python_model *model;
    Py_buffer array;
    Py_ssize_t rows, columns, first_column;
    ka_histogram bins;
    workspace *work;
} batch;

PyObject *ka_python_fields_init(void)
{
    for (int i = 0; i < KA_STATUS_COUNT; i++)
        if (!(statuses[i] = PyUnicode_InternFromString(ka_status_name((ka_status)i))))
            return NULL;
    for (int i = 0; i < NAMES; i++) {
        const char *name = i >= FWHM_LO ? other_names[i]
                           : i % 2      ? ka_result_fields[i / 2].error
                                        : ka_result_fields[i / 2].value;
        if (!(names[i] = PyUnicode_InternFromString(name)))
            return NULL;
    }
    PyObject *fields = PyTuple_New(FIELDS);
    for (int i = 0; fields && i < FIELDS; i++) {
        Py_INCREF(names[i]);
        PyTuple_SET_ITEM(fields, i, names[i]);
    }
    return fields;
}

/* `formats` are the allowed codes of the struct module. The caller releases the buffer. */
static bool open_array(PyObject *array, const char *formats, Py_buffer *buffer)
{
    if (PyObject_GetBuffer(array, buffer, PyBUF_C_CONTIGUOUS | PyBUF_FORMAT) < 0)
        return false;
    if (buffer->ndim >= 1 && buffer->len > 0 && buffer->itemsize == sizeof(double) &&
        strchr(formats, *buffer->format) && (uintptr_t)buffer->buf % sizeof(double) == 0)
        return true;
    PyBuffer_Release(buffer);
    PyErr_SetString(PyExc_TypeError, "the array is empty, unaligned or of the wrong type");
    return false;
}

PyObject *ka_python_grid(PyObject *Py_UNUSED(module), PyObject *edges)
{
    Py_buffer buffer;
    if (!open_array(edges, "d", &buffer))
        return NULL;
    const double *edge = buffer.buf;
    Py_ssize_t bins = buffer.len / buffer.itemsize - 1;
    double low = edge[0], width = (edge[bins] - low) / (double)bins;
    double tolerance = EDGE_TOLERANCE * width + FLT_EPSILON * fabs(edge[bins]);
    bool even = width > 0 && isfinite(width);
    for (Py_ssize_t i = 1; even && i < bins; i++)
        even = fabs(edge[i] - low - (double)i * width) <= tolerance;
    PyBuffer_Release(&buffer);
    return even ? Py_BuildValue("dd", low, width)
                : PyErr_Format(PyExc_ValueError, "edges_ev must be finite, and rise in equal steps");
}

static workspace *take_workspace(void)
{
    workspace *work = spare_workspaces;
    if (work) {
        spare_workspaces = work->next;
        return work;
    }
    ka_fitter *fitter = ka_fitter_new(KA_MAX_BINS);
    ka_line_fit *fit = ka_line_fit_new();
    if (!fitter || !fit || !(work = PyMem_RawMalloc(sizeof *work))) {
        ka_fitter_destroy(fitter);
        ka_line_fit_destroy(fit);
        PyErr_NoMemory();
        return NULL;
    }
    work->fitter = fitter;
    work->fit = fit;
    return work;
}

/* `source` is the tuple that _native.pyi calls Source. */
static bool open_batch(batch *job, PyObject *source)
{
    PyObject *model, *array;
    Py_ssize_t bins;
    if (!PyArg_ParseTuple(source, "OOnndd", &model, &array, &job->first_column, &bins, &job->bins.low_ev,
                          &job->bins.bin_width_ev) ||
        !(job->model = ka_python_model_of(model)) || !open_array(array, "dlq", &job->array))
        return false;
    job->columns = job->array.shape[job->array.ndim - 1];
    job->rows = job->array.len / job->array.itemsize / job->columns;
    job->bins.bins = (size_t)bins;
    if (bins < 1 || bins > KA_MAX_BINS || job->first_column < 0 || job->first_column > job->columns - bins)
        PyErr_SetString(PyExc_ValueError, "the bins to fit are not in the array");
    else if ((job->work = take_workspace()))
        return true;
    PyBuffer_Release(&job->array);
    return false;
}

static void close_batch(batch *job)
{
    job->work->next = spare_workspaces;
    spare_workspaces = job->work;
    PyBuffer_Release(&job->array);
}

static void fit_row(batch *job, Py_ssize_t row)
{
    Py_ssize_t first = row * job->columns + job->first_column;
    if (*job->array.format == 'd') {
        job->bins.counts = (const double *)job->array.buf + first;
    } else {
        const int64_t *counts = (const int64_t *)job->array.buf + first;
        for (size_t i = 0; i < job->bins.bins; i++)
            job->work->counts[i] = (double)counts[i];
        job->bins.counts = job->work->counts;
    }
    ka_line_model_fit(job->work->fitter, job->model->model, &job->bins, NULL, job->work->fit);
}

static double debiased_fwhm(const batch *job, const ka_result *result)
{
    const ka_python_model *model = job->model;
    double fwhm_ev = NAN;
    while (model->debiaser && ka_debiaser_get(model->debiaser, model->shape, &job->bins, &model->options,
                                              result, &fwhm_ev) == KA_DEBIAS_PENDING)
        ka_debiaser_work(model->debiaser, job->work->fitter);
    return fwhm_ev;
}

static void keep_outcome(const batch *job, outcome *kept)
{
    const ka_line_fit *fit = job->work->fit;
    const ka_result *result = ka_line_fit_summary(fit);
    for (size_t i = 0; i < KA_RESULT_FIELDS; i++) {
        kept->numbers[2 * i] = ka_line_fit_value(fit, ka_result_fields[i].parameter);
        kept->numbers[2 * i + 1] = ka_line_fit_error(fit, ka_result_fields[i].parameter);
    }
    kept->numbers[FWHM_LO] = result->fwhm_lo_ev;
    kept->numbers[FWHM_HI] = result->fwhm_hi_ev;
    kept->numbers[DEBIASED] = debiased_fwhm(job, result);
    kept->numbers[DEVIANCE] = result->deviance;
    kept->numbers[P_VALUE] = result->p_value;
    kept->numbers[COUNTS] = result->counts;
    kept->numbers[DOF] = ka_result_has_fit(result) ? (double)result->dof : NAN;
    kept->status = result->status;
    kept->hint = result->hint;
}

/* Takes over the reference to `value`, which may be NULL after an error. */
static bool put(PyObject *result, int field, PyObject *value)
{
    bool done = value && PyDict_SetItem(result, names[field], value) == 0;
    Py_XDECREF(value);
    return done;
}

/* Copying a blank result, and setting only the numbers that are known, is several times as fast as building
 * a dictionary key by key. */
static bool fill_result(PyObject *result, PyObject *blank, const outcome *kept)
{
    bool done = PyDict_Update(result, blank) == 0;
    for (int i = 0; done && i < NUMBERS; i++) {
        double number = kept->numbers[i];
        if (isfinite(number))
            done = put(result, i,
                       i >= COUNTS && number == floor(number) ? PyLong_FromDouble(number)
                                                              : PyFloat_FromDouble(number));
    }
    return done && PyDict_SetItem(result, names[STATUS], statuses[kept->status]) == 0 &&
           put(result, NEIGHBOURS, PySequence_List(PyDict_GetItem(blank, names[NEIGHBOURS]))) &&
           put(result, HINTS, PyList_New(0)) &&
           (!kept->hint || put(result, HINT, PyUnicode_FromString(kept->hint)));
}

static PyObject *new_result(PyObject *kind, PyObject *blank, PyObject *source, Py_ssize_t row,
                            const outcome *kept)
{
    PyObject *number = PyLong_FromSsize_t(row), *result = number ? PyObject_CallNoArgs(kind) : NULL;
    if (result && !(fill_result(result, blank, kept) && PyObject_SetAttr(result, names[ROW], number) == 0 &&
                    PyObject_SetAttr(result, names[SOURCE], source) == 0))
        Py_CLEAR(result);
    Py_XDECREF(number);
    return result;
}

PyObject *ka_python_fit(PyObject *Py_UNUSED(module), PyObject *arguments)
{
    PyObject *source, *kind, *blank;
    batch job;
    if (!PyArg_ParseTuple(arguments, "O!OO!", &PyTuple_Type, &source, &kind, &PyDict_Type, &blank) ||
        !open_batch(&job, source))
        return NULL;
    PyObject *results = PyList_New(0);
    Py_ssize_t chunk = job.model->debiaser ? CHUNK_WITH_SIMULATIONS : CHUNK;
    for (Py_ssize_t first = 0; results && first < job.rows; first += chunk) {
        Py_ssize_t count = Py_MIN(chunk, job.rows - first);
        PyThreadState *thread = PyEval_SaveThread();
        for (Py_ssize_t i = 0; i < count; i++) {
            fit_row(&job, first + i);
            keep_outcome(&job, &job.work->outcomes[i]);
        }
        PyEval_RestoreThread(thread);
        if (PyErr_CheckSignals() < 0)
            Py_CLEAR(results);
        for (Py_ssize_t i = 0; results && i < count; i++) {
            PyObject *result = new_result(kind, blank, source, first + i, &job.work->outcomes[i]);
            if (!result || PyList_Append(results, result) < 0)
                Py_CLEAR(results);
            Py_XDECREF(result);
        }
    }
    close_batch(&job);
    return results;
}

PyObject *ka_python_expected(PyObject *Py_UNUSED(module), PyObject *source)
{
    batch job;
    if (!open_batch(&job, source))
        return NULL;
    fit_row(&job, 0);
    double *expected = job.work->counts;
    bool fitted =
        ka_line_fit_expected(job.work->fitter, job.model->model, &job.bins, job.work->fit, expected);
    PyObject *bytes = fitted ? PyBytes_FromStringAndSize((const char *)expected,
                                                         (Py_ssize_t)(job.bins.bins * sizeof *expected))
                             : Py_BuildValue("");
    close_batch(&job);
    return bytes;
}
